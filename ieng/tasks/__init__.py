"""What users do around a run: begin and check a case, compare, simulate, study and connect."""
