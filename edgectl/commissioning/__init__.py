"""Tools for the first days on a site: are the signals there, and how do the rooms behave?"""
