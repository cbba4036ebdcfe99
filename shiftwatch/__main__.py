from shiftwatch.cli.main import main

main(prog_name="shiftwatch")
