"""From YAML to the jobs and figures that it asks for."""
