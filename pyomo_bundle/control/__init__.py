"""What all phases share: the settings, the budget, and the ledger of solutions and bounds."""
