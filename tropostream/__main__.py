from tropostream.cli import main

raise SystemExit(main())
