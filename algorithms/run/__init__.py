"""What an algorithm is handed for one run: its inputs, outputs and log."""
