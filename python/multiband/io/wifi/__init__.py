"""The logs of Wi-Fi cards that report their channel estimates."""
