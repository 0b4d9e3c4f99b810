"""Modules under the names that version 0.1.0 had. `fuses_ros.media` finds them here."""
