# Python kept no source for FromCell.
