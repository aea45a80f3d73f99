"""The money: from the real bill to invoices, and the amounts of a study."""
