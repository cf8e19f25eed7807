"""Nash bargaining between the two operators, centrally or by ADMM."""
