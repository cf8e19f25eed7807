"""A plan, operated step by step."""
