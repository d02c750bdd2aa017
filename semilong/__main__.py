from semilong.cli import main

main()
