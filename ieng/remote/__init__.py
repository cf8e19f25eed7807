"""One operator per process, bargaining over HTTP."""
