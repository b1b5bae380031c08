"""Several users and servers. The folders are those of the single user's model, which they build on.

R is the number of rounds, U of users, S of servers and N of programs.
"""
