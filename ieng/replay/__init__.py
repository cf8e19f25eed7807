"""The judge: it replays a schedule by nonlinear power and gas flow."""
