import sys

from slotwheel_agent.main import main

sys.exit(main())
