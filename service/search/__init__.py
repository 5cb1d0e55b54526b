"""Searches: experiments whose points are chosen as they go."""
