# Rival: an ideal Van Atta tag, with no tag sweep.
name: van_atta
