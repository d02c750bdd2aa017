"""Result folders: their files, writing them whole, and comparing a fit with a stored one."""
