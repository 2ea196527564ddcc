import click
init=click.Command("init")
doctor=click.Command("doctor")
