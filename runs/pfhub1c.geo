// The T of PFHub benchmark 1c, 120 high and 100 wide. `gmsh -2 pfhub1c.geo` gives pfhub1c.msh.
Point(1) = {0, 0, 0}; Point(2) = {20, 0, 0}; Point(3) = {20, 100, 0}; Point(4) = {60, 100, 0};
Point(5) = {60, 120, 0}; Point(6) = {-40, 120, 0}; Point(7) = {-40, 100, 0}; Point(8) = {0, 100, 0};
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8}; Plane Surface(1) = {1};
Physical Curve("wall") = {1:8}; Physical Surface("T") = {1};
Mesh.MeshSizeMin = 4; Mesh.MeshSizeMax = 4;
