from fracmodels.cli import main

main()
