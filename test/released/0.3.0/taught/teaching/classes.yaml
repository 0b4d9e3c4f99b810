classes:
  - "sky"
  - "lawn"
  - "gravel path"
colors: ["#3c96ff", "#46d23c", "#c83cdc"]
