"""The papers' method: parameters fixed at estimates."""
