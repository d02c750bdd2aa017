from semilong.cli.process import start

start()
