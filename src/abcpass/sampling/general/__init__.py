"""The schemes and updates behind `abcpass.sample`, for any simulator."""
