from slotwheel.cli.main import main

main(prog_name="slotwheel")
