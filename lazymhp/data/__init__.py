"""Reading raw files and data frames into `Events`, and splitting events for training and testing."""
