"""What engines are made of: the protocol, the definition of distance, bounds, the ledger and the screen."""
