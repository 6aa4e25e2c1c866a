"""The `lazymhp` command. Installed as `lazymhp_cli`."""
