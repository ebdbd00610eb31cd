from alphasieve.cli import main

main()
