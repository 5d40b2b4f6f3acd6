"""The sending half: announcements, schedules, and the choice of packets."""
