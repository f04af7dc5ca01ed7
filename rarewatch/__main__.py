from rarewatch.cli.main import main

main()
