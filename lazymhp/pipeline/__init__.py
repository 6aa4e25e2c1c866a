"""`lazymhp run`: from raw files to a published model, unattended (docs/cron.md)."""
