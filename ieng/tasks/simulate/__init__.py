"""`ieng simulate`: an agreed trade, operated step by step."""
