from fatrack.cli import main

main()
