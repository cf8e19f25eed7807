"""`ieng init`: a commented case to edit, from network files."""
