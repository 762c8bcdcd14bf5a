"""The audit log: who did what, in lines that cannot be altered or removed unnoticed."""
