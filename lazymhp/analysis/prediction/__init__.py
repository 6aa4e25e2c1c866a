"""What happens next, and what might have."""
