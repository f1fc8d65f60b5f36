from progeny_publish.cli.main import main

main()
