"""Several users and servers, with the physics of the single user's model.

R is the number of rounds, U of users, S of servers and N of programs.
"""
