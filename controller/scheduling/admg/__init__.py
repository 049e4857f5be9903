"""The negotiation: ADM-G on the slot problem, as each node runs it. Only the routing couples the sites."""
