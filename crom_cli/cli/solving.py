import click
predict=click.Command("predict")
solve=click.Command("solve")
run=click.Command("run")
