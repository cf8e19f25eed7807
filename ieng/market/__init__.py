"""The deal: quantities, prices and robustness, centrally or by ADMM."""
