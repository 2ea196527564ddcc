import click
plot=click.Command("plot")
export=click.Command("export")
info=click.Command("info")
