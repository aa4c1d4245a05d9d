from nrsa_cli.cli.main import main

main()
