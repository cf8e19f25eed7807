"""The paper's comparison of three models."""
