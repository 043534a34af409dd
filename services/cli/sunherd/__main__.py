"""`python -m sunherd`."""

from sunherd.cli import main

if __name__ == "__main__":
    main()
