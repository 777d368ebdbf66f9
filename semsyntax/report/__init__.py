"""Text, HTML, diagrams, plots and files, all made from a result's document."""
