from ftgr_mpi.cli.main import main

main()
