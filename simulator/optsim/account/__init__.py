"""One strategy's money: orders, fills, the ledger, settlement and margin."""
