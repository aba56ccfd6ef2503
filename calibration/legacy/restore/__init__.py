"""The command `restore`, which turns a record into ground motion or another instrument's."""
