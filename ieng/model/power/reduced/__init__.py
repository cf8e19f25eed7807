"""The power network in the space of the decisions: true power flows, and their tangents."""
