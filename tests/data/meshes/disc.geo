// A disc whose rim is two faces, and also one face that overlaps both.
// gmsh -2 disc.geo, with the options that each file's name gives. By Gmsh 4.15.
Point(1) = {0, 0, 0}; Point(2) = {3, 0, 0}; Point(3) = {0, 3, 0};
Point(4) = {-3, 0, 0}; Point(5) = {0, -3, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {4, 1, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
If (!Exists(bare))
  Physical Curve("Upper half") = {1, 2};
  Physical Curve("rim") = {1, 2, 3, 4};
  Physical Curve(7) = {3};
  If (!Exists(hollow))
    Physical Surface("inside") = {1}; Physical Surface("again") = {1};
  EndIf
EndIf
If (Exists(reversed)) ReverseMesh Surface{1}; EndIf
If (Exists(quads)) Recombine Surface{1}; EndIf
Mesh.MeshSizeMax = 0.55;
