from gpuhydro.cli import main

main()
