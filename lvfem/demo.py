"""python -m lvfem.demo droplet|band|spiral|glider"""

from lvfem.cli.main import demo_main

if __name__ == "__main__":
    demo_main()
