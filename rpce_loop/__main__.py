from rpce_loop.cli import main

main(prog_name="rpce-loop")
